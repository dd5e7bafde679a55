// For a Service named `ravel-redis`, Kubernetes gives every pod in the namespace RAVEL_REDIS_PORT=tcp://…,
// RAVEL_REDIS_SERVICE_HOST and more. Those names can collide with the variables of parameters.

const LINK_ADDRESS = /^(?:tcp|udp|sctp):\/\/\S+:\d+$/;
const LINK_SUFFIX =
  /^_(?:SERVICE_HOST|SERVICE_PORT(?:_\w+)?|PORT(?:_\d+_(?:TCP|UDP|SCTP)(?:_PROTO|_PORT|_ADDR)?)?)$/;

/** Whether the variable holds an address as Kubernetes and Docker links write one: `X_PORT=tcp://10.0.0.7:80`. */
export function holdsLinkAddress(variable: string): boolean {
  return variable.endsWith('_PORT') && LINK_ADDRESS.test(process.env[variable] ?? '');
}

/** Whether the variable belongs to a Service's set, which always has an `X_SERVICE_HOST` and such an `X_PORT`. */
export function isOfService(variable: string): boolean {
  return [...variable.matchAll(/_/g)].some(({ index }) => {
    const service = variable.slice(0, index);
    return (
      LINK_SUFFIX.test(variable.slice(index)) &&
      holdsLinkAddress(`${service}_PORT`) &&
      process.env[`${service}_SERVICE_HOST`] !== undefined
    );
  });
}
