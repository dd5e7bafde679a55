{
{{if hasFile}}  "sqlite options": {
{{if hasFile}}    "filename": "${DATABASE_FILE:-../data/{{database}}.sqlite}"
{{if hasFile}}  },
{{if hasServer}}  "{{db}} options": "${DATABASE_URL:-{{url}}}",
  "trust proxy": 0,
  "server options": { "keepAliveTimeout": 75000 },
  "request timeout": 30000,
  "health path": "/health",
  "openapi path": "/openapi.json",
  "docs path": "/docs"
}
