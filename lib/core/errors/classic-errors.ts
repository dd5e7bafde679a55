import type { UsageError } from '../../../decorators/usage-error';

/** For each class of `ApplicationError`, the mistakes that Ravel 0.2x reported with that class. */
const REASONS: Readonly<Record<string, readonly UsageError['reason'][]>> = {
  IllegalValue: [
    'RAVEL_BAD_ARGUMENT',
    'RAVEL_DECORATOR_ARGUMENT',
    'RAVEL_NO_BASE_PATH',
    'RAVEL_NO_CLASS',
    'RAVEL_NOT_MIDDLEWARE',
    'RAVEL_PARAMETER_INVALID',
    'RAVEL_PARAMETER_UNKNOWN',
    'RAVEL_PATH_NOT_FOUND',
    'RAVEL_WRONG_ROLE',
  ],
  NotFound: [
    'RAVEL_AUTHCONFIG_MISSING',
    'RAVEL_DEPENDENCY_MISSING',
    'RAVEL_PARAMETER_MISSING',
    'RAVEL_PARAMETER_UNKNOWN',
  ],
  NotAllowed: ['RAVEL_CLOSED', 'RAVEL_NOT_INITIALISED', 'RAVEL_TOO_LATE'],
  DuplicateEntry: ['RAVEL_DUPLICATE_NAME', 'RAVEL_DUPLICATE_ROUTE'],
  NotImplemented: ['RAVEL_AUTHCONFIG_INCOMPLETE'],
};

/** Whether an app written for Ravel 0.2x expects this mistake to be an instance of the named class. */
export const isClassicError = ({ reason }: UsageError, className: string): boolean =>
  REASONS[className]?.includes(reason) ?? false;
