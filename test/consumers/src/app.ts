import Ravel from 'ravel';

export function createApp(): Ravel {
  return new Ravel({ root: 'src' })
    .modules('./modules')
    .resources('./resources')
    .set('openapi path', '/openapi.json')
    .set('docs path', '/docs');
}
