export { Faults, isError, messageOf } from './faults';
export { httpCodes } from './http-codes';
export { InvalidInput, isInvalidInput, type InputIssue } from './invalid-input';
export { ApplicationError, isRavelError, jsonBodyOf, RavelError } from './ravel-error';
export { suggest } from './suggest';
