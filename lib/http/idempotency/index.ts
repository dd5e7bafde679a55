// How a request or a socket message with an idempotency key is served (idempotent-endpoint.ts has the stages):
//
//   read the key and hash the request       request-key.ts, fingerprint.ts
//   409 if this process is running it       key-id.ts, in-flight.ts
//   BEGIN
//     reserve the key, or find its row      key-table.ts: a lock that never waits, and ends with the transaction
//     run the handler, or replay the row    http-protocol.ts, message-protocol.ts
//     save the answer in the row            key-row.ts
//   COMMIT
//
// Nothing that says "in progress" is ever committed, so no crash can leave a key stuck.
export { Idempotency } from './idempotency';
