export { digestOfUpload } from './digest';
export { Uploads } from './uploads';
