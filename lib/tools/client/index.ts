// `ravel/client` runs in browsers, so nothing in this folder may import a module of Node's, or a large package.
export { liveList, type LiveList, type LiveListOptions, type LiveListStatus } from './live-list';
