// `ravel/client` runs in browsers, so nothing in this folder may import a package or a module of Node's.
export { liveList, type LiveList, type LiveListOptions, type LiveListStatus } from './live-list';
