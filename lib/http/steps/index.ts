export { customSteps } from './custom-steps';
export { defineStep, type StepOptions } from './define-step';
