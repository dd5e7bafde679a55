export { jsonPartsOf, Uploads, type JsonParts } from './uploads';
