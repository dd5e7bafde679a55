{
{{if hasFile}}  "sqlite options": {
{{if hasFile}}    "filename": "${DATABASE_FILE:-../data/{{database}}.sqlite}"
{{if hasFile}}  },
{{if hasServer}}  "{{db}} options": "${DATABASE_URL:-{{url}}}",
  "health path": "/health",
  "openapi path": "/openapi.json",
  "docs path": "/docs"
}
