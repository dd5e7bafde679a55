{
  "name": "{{name}}",
  "version": "0.1.0",
  "private": true,
  "type": "module",
  "engines": { "node": ">=20.19" },
  "scripts": {
    "dev": "ravel dev",
{{if hasFile}}    "test": "node --import tsx --import ./test/env.ts --test test/*.test.ts",
{{if hasServer}}    "test": "node --import tsx --import ./test/env.ts --test --test-concurrency=1 test/*.test.ts",
    "lint": "eslint . && tsc",
    "format": "prettier --write .",
    "format:check": "prettier --check .",
    "prebuild": "node -e \"fs.rmSync('dist', { recursive: true, force: true })\"",
    "build": "tsc -p tsconfig.build.json",
    "start": "node --enable-source-maps dist/main.js"
  },
  "allowScripts": {
    "@scarf/scarf": false,
{{if hasFile}}    "better-sqlite3": true,
    "esbuild": true
  },
  "scarfSettings": { "enabled": false }
}
