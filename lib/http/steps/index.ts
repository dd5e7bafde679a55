export { customSteps } from './custom-steps';
export { defineStep, isStepUse, type StepOptions } from './define-step';
