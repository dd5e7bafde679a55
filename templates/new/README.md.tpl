# {{name}}

{{if hasServer}}A Ravel app. Install it with `npm install`, then:
{{if hasFile}}A Ravel app. Install it with `npm install --foreground-scripts`, which shows its progress if it has to compile SQLite. Then:

| Command            | Does                                                     |
| ------------------ | -------------------------------------------------------- |
| `npm run dev`      | Serves http://localhost:8080, and restarts on change     |
| `npm test`         | Runs `test/*.test.ts`, with the settings in `.env.test`  |
| `npm run lint`     | Checks the code and its types                            |
| `npm run format`   | Formats the code                                         |
| `npm run build`    | Compiles `src` into `dist`, which `npm start` runs       |
| `npx ravel --help` | Lists the commands that generate, migrate and inspect it |

## Settings

`.ravelrc.json` holds the settings, with paths that start from `src`, and `.env` the secrets.
{{if hasFile}}The database is the file `data/{{database}}.sqlite`, or the one that `DATABASE_FILE` names.
{{if hasSqlServer}}Create the databases `{{database}}` and `{{database}}_test`, and put their addresses in `.env` and `.env.test`.
{{if isMongo}}The addresses of the databases `{{database}}` and `{{database}}_test` are in `.env` and `.env.test`.
{{if isMongo}}
{{if isMongo}}MongoDB has transactions only on a replica set. For development, one server is enough:
{{if isMongo}}
{{if isMongo}}```sh
{{if isMongo}}mkdir -p data && mongod --replSet rs0 --dbpath data
{{if isMongo}}mongosh --eval 'rs.initiate()' # Once, in another terminal.
{{if isMongo}}```
{{if isMongo}}
{{if isMongo}}In a `@transaction`, `ctx.transaction.mongo` is the driver's `Db`. Models and migrations need a SQL database as well. So do jobs, unless you set `jobs redis`.

Three settings matter once the app is deployed:

- `trust proxy` is 0. Behind a load balancer, set it to the number of proxies in front, as with `RAVEL_TRUST_PROXY=1`. Otherwise every client has the proxy's address, and the app can't tell that a request came over HTTPS.
- `keepAliveTimeout` is 75 s. Keep it above the load balancer's idle timeout, or some requests get 502.
- `request timeout` is 30 s. Give a slower route its own `@timeout`.

`vendor` holds the copy of Ravel that made this app. Commit it, along with `package-lock.json`.

## Docker

```sh
docker build -t {{name}} .
{{if hasFile}}docker run -p 8080:8080 -e RAVEL_KEYGRIP_KEYS -v {{name}}-data:/app/data {{name}}
{{if hasServer}}docker run -p 8080:8080 -e RAVEL_KEYGRIP_KEYS -e DATABASE_URL {{name}}
```

`RAVEL_KEYGRIP_KEYS` signs the cookies. Make one for production with `openssl rand -hex 32`, and keep it.
