// What other features may use of HTTP. A request goes through http.ts, serve.ts, router.ts and respond.ts.
export { publicPath } from './base-path';
export { hasBefore } from './before';
export { readingBody } from './body';
export { ON_BODY_SET } from './body-hook';
export { isBlob, isFetchResponse, isJsonBody, kindOfBody, serialise } from './body-kinds';
export { nodeStream } from './body-streams';
export { bufferedBodiesOf } from './buffered-bodies';
export type { ErrorFormatter } from './error-format';
export { answerTo, report } from './error-response';
export { answerRetry, isTransient, retryDelay, retryFrame, setStreamHeaders } from './event-source';
export { around, isRead, isWrite, type Handler } from './handler';
export { applyHeaders, HandlerHeaders, listedIn, type HeaderChanges } from './handler-headers';
export { Http, type RequestHandler } from './http';
export { withMiddleware } from './middleware';
export { checkFormKey, decode, decodeAs, kindOf, parseJson } from './parse-body';
export { joinPaths, parsePath, type Piece, type Variant } from './path-syntax';
export type { Problem } from './problem';
export { abortResponse, whenOver } from './protocols';
export { hasNoBody, peekBody, tooLarge } from './read-body';
export {
  answerWith,
  beforeResponse,
  isEmptyStatus,
  responseOf,
  type ReadyAnswer,
} from './response';
export type { Route } from './route';
export { readable, RouteTree } from './route-tree';
export { pathOf, Router, type RouterEntry } from './router';
export { ROUTE_TRANSPORT } from './transport';
export type { UpgradeHost, UpgradeTarget } from './upgrades';
export { noteSessionUse, sessionUses } from './session-usage';
