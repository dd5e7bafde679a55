// The deployed app on NestJS, with its Fastify adapter and Drizzle.
import 'reflect-metadata';
import { createRequire } from 'node:module';
import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Module,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Req,
  Res,
  UnauthorizedException,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import common from '../common.cjs';
import shared from './shared.cjs';

const { decorateMethod, fromProject, settings } = common;
const { and, eq } = fromProject('drizzle-orm');
const { integer, pgTable, serial, varchar } = fromProject('drizzle-orm/pg-core');
const db = fromProject('drizzle-orm/node-postgres').drizzle(settings.url);
const ticketSchema = shared.ticketSchema();

const users = pgTable('users', { id: serial(), orgId: integer(), name: varchar(), token: varchar() });
const tickets = pgTable('tickets', {
  id: serial(),
  orgId: integer(),
  subject: varchar(),
  status: varchar(),
  priority: integer(),
});

const tokenGuard = {
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    const token = shared.tokenOf(request);
    if (token) [request.user] = await db.select().from(users).where(eq(users.token, token));
    if (!request.user) throw new UnauthorizedException();
    return true;
  },
};

const ticketPipe = {
  transform(body) {
    const parsed = ticketSchema.safeParse(body);
    if (!parsed.success) throw new BadRequestException(parsed.error.issues);
    return parsed.data;
  },
};

class Tickets {
  list({ user }, limit) {
    return db
      .select()
      .from(tickets)
      .where(eq(tickets.orgId, user.orgId))
      .orderBy(tickets.id)
      .limit(limit)
      .execute();
  }
  async get({ user }, id) {
    const [row] = await db
      .select()
      .from(tickets)
      .where(and(eq(tickets.orgId, user.orgId), eq(tickets.id, id)));
    if (!row) throw new NotFoundException();
    return row;
  }
  async create({ user }, values, reply) {
    const [row] = await db
      .insert(tickets)
      .values({ ...values, orgId: user.orgId })
      .returning();
    reply.header('location', `/tickets/${row.id}`);
    return row;
  }
}
decorateMethod(Tickets, 'list', Get(), Req(), Query('limit', ParseIntPipe));
decorateMethod(Tickets, 'get', Get(':id'), Req(), Param('id', ParseIntPipe));
decorateMethod(Tickets, 'create', Post(), Req(), Body(ticketPipe), Res({ passthrough: true }));
Controller('tickets')(Tickets);

class App {}
Module({ controllers: [Tickets] })(App);

// The adapter has its own copy of Fastify.
const Fastify = createRequire(import.meta.resolve('@nestjs/platform-fastify'))('fastify');
const adapter = new FastifyAdapter(shared.fastifyOptions(Fastify));
shared.logRequests(adapter.getInstance());
shared.connectRedis();
const app = await NestFactory.create(App, adapter, { logger: ['error'] });
app.useGlobalGuards(tokenGuard);
await app.listen(settings.port, '127.0.0.1');
