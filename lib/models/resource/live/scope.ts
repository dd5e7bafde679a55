import type { User } from '../../../../decorators/authenticated';
import type { Context } from '../../../../decorators/context';
import { bindValues } from '../../../core/unit-of-work';
import type { Condition } from '../../query/conditions';
import { describeConditions } from '../scope';

/** A scope may round the time, and takes a while to run. This many milliseconds allow for both. */
const CLOCK_MARGIN = 1000;

/** Conditions in a form that can be compared. Their dates are kept apart, since a date may be the present time. */
function outlineOf(conditions: readonly Condition[]): { text: string; times: number[] } {
  const times: number[] = [];
  const text = describeConditions(conditions, (date) => times.push(date.getTime()));
  return { text, times };
}

/**
 * Makes the rule that keeps a stream to its reader's scope. The rule fails once the scope gives other conditions
 * than those that the stream was opened with, as when the user moves to another team. A date that has only moved
 * with the clock is no difference, or such a scope would end the stream at every check.
 */
export function scopeCheckOf(
  ctx: Context,
  opening: readonly Condition[],
  readScope: () => Promise<Condition[]>,
): (user: User) => Promise<boolean> {
  const first = outlineOf(opening);
  const openedAt = Date.now();
  return bindValues(async (user) => {
    ctx.state.user = user;
    const { text, times } = outlineOf(await readScope());
    const longest = Date.now() - openedAt + CLOCK_MARGIN;
    const shifts = times.map((time, index) => time - (first.times[index] as number));
    return text === first.text && shifts.every((shift) => shift >= 0 && shift <= longest);
  });
}
