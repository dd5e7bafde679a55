// How a request with an Idempotency-Key is served (idempotent-route.ts has the three stages):
//
//   read the key and hash the request       request-key.ts, fingerprint.ts
//   409 if this process is running it       in-flight.ts
//   BEGIN
//     reserve the key, or find its row      key-table.ts: a lock that never waits, and ends with the transaction
//     run the handler, or replay the row    stored-response.ts
//     save the response in the row
//   COMMIT
//
// Nothing that says "in progress" is ever committed, so no crash can leave a key stuck.
export { Idempotency } from './idempotency';
