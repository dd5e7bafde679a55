# What `npm test` runs with. Nothing here is secret.
RAVEL_KEYGRIP_KEYS=for-tests-only
{{if hasFile}}{{variable}}='{ "filename": ":memory:" }'
{{if hasServer}}{{variable}}={{url}}_test
{{if hasSqlServer}}RAVEL_SYNC_MODELS=true
