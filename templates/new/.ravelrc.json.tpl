{
{{if hasFile}}  "sqlite options": { "filename": "${DATABASE_FILE:-../data/{{database}}.sqlite}" },
{{if hasServer}}  "{{db}} options": "${DATABASE_URL:-{{url}}}",
  "health path": "/health",
  "openapi path": "/openapi.json",
  "docs path": "/docs"
}
