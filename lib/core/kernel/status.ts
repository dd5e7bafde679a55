import { UsageError } from '../../../decorators/usage-error';

/** How far an app has come. The lifecycle writes it, and features read it. */
export class AppStatus {
  /** Why the app runs: to `serve`, to `work` in the background with no port open, or for a `test` under `testApp`. */
  purpose: 'serve' | 'work' | 'test' = 'serve';
  /** Whether `init()` has read the registrations, so that no more can be taken. */
  isSealed = false;
  /** Whether every class is constructed and every route composed. */
  isWired = false;
  isInitialised = false;
  /** Whether `close()` has been called, or a start has failed. */
  isClosing = false;

  /** Refuses a registration that comes too late to take effect. */
  assertOpen(what: string): void {
    if (this.isSealed)
      throw new UsageError('RAVEL_TOO_LATE', `${what} came too late to take effect. Call it before init().`);
  }

  /** Refuses a question that has no answer before `init()`. */
  assertWired(what: string): void {
    if (!this.isWired)
      throw new UsageError('RAVEL_NOT_INITIALISED', `${what} needs the app wired. Await init() first.`);
  }
}
