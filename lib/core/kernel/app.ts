/**
 * The app, as a provider is handed it: the same type as `Ravel`.
 *
 * The app lists its providers and a provider takes the app, so each type mentions the other. This interface
 * lets a provider's base class name the app without importing it. `ravel.ts` declares its members.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface App {}
