import { ALLOW_ANONYMOUS } from '../../../decorators/allow-anonymous';
import { AUTHENTICATED } from '../../../decorators/authenticated';
import { AUTHORIZE, type AuthorizeCheck, type AuthorizeValues } from '../../../decorators/authorize';
import { allOf, usesOf, type Decoration } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';

/** What an endpoint's guards ask of a caller, once `@allowAnonymous` has been applied. */
export interface Guards {
  readonly needsUser: boolean;
  /** Whether `@allowAnonymous` applies, and no guard is left. */
  readonly isUserOptional: boolean;
  /** Whether an anonymous caller is redirected to the sign-in page, in place of a 401. */
  readonly redirects: boolean;
  readonly allowsRegistration: boolean;
  /** The rule of each `@authorize`, the outermost first. */
  readonly rules: readonly (AuthorizeCheck | AuthorizeValues)[];
}

/** Whether the decoration is an `@authenticated` or an `@authorize`. */
export const isGuard = ({ annotation: { name } }: Decoration): boolean =>
  name === AUTHENTICATED.name || name === AUTHORIZE.name;

/**
 * Works out an endpoint's guards. Its decorations are listed from the outside in (the app's, the class's,
 * the method's), so `@allowAnonymous` lifts the guards that come before it.
 */
export function guardsOf(decorations: readonly Decoration[]): Guards {
  const liftedUpTo = decorations.findLastIndex(({ annotation }) => annotation.name === ALLOW_ANONYMOUS.name);
  const inForce = decorations.slice(liftedUpTo + 1);
  const required = allOf(AUTHENTICATED, decorations).findLast(({ isRequired }) => isRequired);
  const options = allOf(AUTHENTICATED, inForce).findLast(({ isRequired }) => !isRequired) ?? required;
  const rules = allOf(AUTHORIZE, inForce);
  const needsUser = options !== undefined || rules.length > 0;
  return {
    needsUser,
    isUserOptional: liftedUpTo >= 0 && !needsUser,
    redirects: options?.redirect ?? false,
    allowsRegistration: options?.allowRegistration ?? false,
    rules,
  };
}

/** An error for each class or method that has both `@allowAnonymous` and a guard written on it. */
export function guardConflicts(
  lineage: readonly (readonly Decoration[])[],
  where: (member: Decoration['member']) => string,
): UsageError[] {
  return lineage.flatMap((own) =>
    usesOf(ALLOW_ANONYMOUS, own).flatMap(({ member }) => {
      const guard = own.find((each) => each.member === member && isGuard(each));
      if (!guard) return [];
      return new UsageError(
        'RAVEL_GUARD_CONFLICT',
        `${where(member)} has both @allowAnonymous and @${guard.annotation.name}, which contradict each other. Remove one.`,
      );
    }),
  );
}
