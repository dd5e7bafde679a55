// Prints the milliseconds that init() takes for a number of Modules, each injecting up to three earlier ones.
const { Module, Ravel, decorate, inject, postinit } = require('../..');

const app = new Ravel({ root: '/' });
for (let index = Number(process.argv[2]) - 1; index >= 0; index--) {
  const needs = [index - 1, index >> 1, index >> 3].filter((need) => need >= 0 && need < index);
  class Service extends Module {
    ready() {}
  }
  app.module(
    decorate(Service, [inject(...needs.map((need) => `m${need}`))], { ready: [postinit] }),
    `m${index}`,
  );
}
const started = performance.now();
app.init().then(() => console.log(performance.now() - started));
