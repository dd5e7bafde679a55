node_modules
dist
.env
{{if hasFile}}/data
{{if isMongo}}/data
