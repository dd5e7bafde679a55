FROM node:24 AS build
WORKDIR /app
COPY package.json package-lock.json ./
COPY vendor vendor
RUN npm ci
COPY . .
RUN npm run build && npm prune --omit=dev

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/package.json /app/.ravelrc.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
{{if hasFile}}RUN mkdir data && chown node data
{{if hasFile}}VOLUME /app/data
USER node
EXPOSE 8080
{{if isMongo}}CMD ["node", "--enable-source-maps", "dist/main.js"]
{{if isSql}}# Migrations take a lock, so replicas may start together. With exec, the app hears SIGTERM.
{{if isSql}}CMD ["sh", "-c", "node_modules/.bin/ravel migrate up dist/app.js && exec node --enable-source-maps dist/main.js"]
