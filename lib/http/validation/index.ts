export { VALIDATION } from './steps';
export { isBlank, readBoolean, readCheckbox, readDate, readNull, readNumber, readNumeral } from './text';
