// The decorators are applied by hand, as the compiler would, so that no build is needed.
import 'reflect-metadata';
import { Body, Controller, Get, Module, Param, Post, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import common from './common.cjs';

const { collections, created, decorateMethod, itemOf, settings } = common;

const controllers = collections.map((base) => {
  class Items {
    async all() {
      return [];
    }
    async one(id) {
      return itemOf(id);
    }
    async create(body, reply) {
      const made = created(body);
      reply.header('Location', `${base}/${made.id}`);
      return made;
    }
  }
  decorateMethod(Items, 'all', Get());
  decorateMethod(Items, 'one', Get(':id'), Param('id'));
  decorateMethod(Items, 'create', Post(), Body(), Res({ passthrough: true }));
  Controller(base)(Items);
  return Items;
});

class App {}
Module({ controllers })(App);
const adapter = settings.express
  ? new (await import('@nestjs/platform-express')).ExpressAdapter()
  : new (await import('@nestjs/platform-fastify')).FastifyAdapter();
const app = await NestFactory.create(App, adapter, { logger: ['error'] });
await app.listen(settings.port, '127.0.0.1');
