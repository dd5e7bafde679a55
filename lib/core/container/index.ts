export { isDependency, type Bindings } from './bindings';
export { Container } from './container';
export { Loader } from './load';
export { loadPackage } from './packages';
export { BASE_PATH, ROLE, type Part, type Role } from './part';
export { keyOf, reflect, type Reflection } from './reflect';
export { RESOURCE_HANDLERS } from './resource-handlers';
