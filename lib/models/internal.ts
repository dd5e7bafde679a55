// What the command line needs of Models, and users don't. It loads the code itself, from the app's own copy.
export type * as Generator from './generate';
export type * as Migrations from './migrations';
