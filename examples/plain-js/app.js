const Ravel = require('ravel');

const { before, decorate, inject, Module, Resource } = Ravel;

class Visits extends Module {
  add(name) {
    return this.kvstore.hincrby('visits', name, 1);
  }
}

class Greetings extends Resource {
  constructor(visits) {
    super('/greetings');
    this.visits = visits;
  }

  checkName(ctx, next) {
    if (!/^\p{L}{1,30}$/u.test(ctx.params.id)) ctx.throw(400, 'A name is 1 to 30 letters.');
    return next();
  }

  async get(ctx) {
    const name = ctx.params.id;
    return { text: `${this.params.get('greeting')}, ${name}!`, visits: await this.visits.add(name) };
  }
}

// With no compiler there is no @ syntax: decorate() takes the class's decorators, then the methods'.
decorate(Greetings, [inject(Visits)], { get: [before('checkName')] });

module.exports = new Ravel({ root: __dirname })
  .registerParameter('greeting', true)
  .module(Visits)
  .resource(Greetings);
