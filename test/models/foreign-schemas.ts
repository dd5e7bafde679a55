// Schemas in the styles of other frameworks and of well-known sample databases. Each statement ends its line.

/** A film library, in SQL that all three databases take. */
export function library(kind) {
  const key = {
    postgres: 'integer generated always as identity primary key',
    mysql: 'integer auto_increment primary key',
    sqlite: 'integer primary key',
  }[kind];
  const big = kind === 'sqlite' ? key : key.replace('integer', 'bigint');
  const stamp = kind === 'postgres' ? 'timestamp(6)' : 'datetime(6)';
  const text = `
    create table language (language_id ${key}, name varchar(20) not null unique);
    create table film (film_id ${key}, title varchar(255) not null, rate decimal(4,2) not null default 4.99,
      minutes smallint, hours integer generated always as (minutes * 2) stored, released date,
      language_id integer not null, original_language_id integer, sequel_of integer,
      foreign key (language_id) references language (language_id),
      foreign key (original_language_id) references language (language_id) on delete set null,
      foreign key (sequel_of) references film (film_id));
    create table film_text (film_id integer not null primary key, plot text,
      foreign key (film_id) references film (film_id) on delete cascade);
    create table actor (actor_id ${key}, first_name varchar(45) not null, last_name varchar(45) not null, unique (first_name, last_name));
    create table film_actor (actor_id integer not null, film_id integer not null, billing integer default 1 not null,
      primary key (actor_id, film_id), foreign key (actor_id) references actor (actor_id), foreign key (film_id) references film (film_id));
    create table salaries (actor_id integer not null, from_date date not null, amount integer not null,
      primary key (actor_id, from_date), foreign key (actor_id) references actor (actor_id));
    create table payslips (id ${key}, actor_id integer, from_date date, language_name varchar(20),
      foreign key (actor_id, from_date) references salaries (actor_id, from_date), foreign key (language_name) references language (name));
    create table audit_log (message text);
    create view film_list as select film_id, title from film;
    create table users (id ${big}, parent_id bigint, created_at ${stamp} not null, foreign key (parent_id) references users (id));
    create table follows (follower_id bigint not null, followed_id bigint not null, primary key (follower_id, followed_id),
      foreign key (follower_id) references users (id), foreign key (followed_id) references users (id));
    create table users_films (id ${key}, user_id bigint not null, film_id integer not null, unique (user_id, film_id),
      foreign key (user_id) references users (id), foreign key (film_id) references film (film_id));
    create table "Order Details" ("OrderCode" char(5) not null primary key, "Unit Price" decimal(10,4), "id" integer, "2nd" integer,
      "名前" varchar(9), "it's" varchar(9), "constructor" varchar(9), "toJSON" varchar(9), "a.b" integer, "select" integer,
      "film" varchar(9), film_id integer, foreign key (film_id) references film (film_id));
    create table "OrderActor" ("OrderCode" char(5) not null, "ActorId" integer not null, primary key ("OrderCode", "ActorId"),
      foreign key ("OrderCode") references "Order Details" ("OrderCode"), foreign key ("ActorId") references actor (actor_id));
    create table "model" (id ${key});
    create table "注文" (id ${key});
    create table ravel_jobs_v1 (id ${key});
  `;
  return kind === 'mysql' ? text.replaceAll('"', '`') : text;
}

/** A table `things` with one row, in each database's own types, and the values that its Model should give. */
export const TYPES = {
  postgres: {
    sql: `
      create type mood as enum ('sad', 'it''s ok');
      create domain year as integer check (value > 1900);
      create domain recent as year not null default 2000;
      create domain code as varchar(3);
      create table things (id uuid primary key default gen_random_uuid(), mood mood, moods mood[], tags text[], scores numeric(4,1)[],
        days date[], made recent, codes code[], amount numeric, cash money, ratio real, big bigint, seen timestamptz, opens time,
        span interval, host inet, ages int4range, data json, flag boolean, email text unique, padded char(4), raw bytea, words tsvector);
      insert into things values (default, 'it''s ok', '{sad}', '{a,"b c"}', '{1.5}', '{2024-02-29}', default, '{abc}', 1.25, 3.5, 0.1,
        9007199254740993, '2024-01-01 10:00:00.123456+02', '09:30', '1 day', '192.0.2.1', '[1,5)', '{"a":  1}', true, 'a@b.c', 'ab', 'x', 'w');
      create table payment (payment_id serial, paid date not null, primary key (paid, payment_id)) partition by range (paid);
      create table payment_2024 partition of payment for values from ('2024-01-01') to ('2025-01-01');
      create materialized view totals as select count(*) from payment;
      create schema billing;
      create table billing.invoices (id serial primary key, thing_id uuid references things);
      create table billing.things (id serial primary key);
    `,
    row: {
      mood: "it's ok",
      moods: ['sad'],
      tags: ['a', 'b c'],
      scores: ['1.5'],
      days: ['2024-02-29'],
      made: 2000,
      codes: ['abc'],
      amount: '1.25'.padEnd(32, '0'),
      cash: '3.50',
      ratio: 0.1,
      big: '9007199254740993',
      seen: new Date('2024-01-01T08:00:00.123Z'),
      opens: '09:30:00',
      span: '1 day',
      host: '192.0.2.1',
      ages: '[1,5)',
      data: { a: 1 },
      flag: true,
      email: 'a@b.c',
      padded: 'ab  ',
    },
    leftOut: ['things.raw', 'things.words', 'payment_2024', 'totals', 'billing.things'],
  },
  mysql: {
    sql: `
      create table things (id int unsigned auto_increment primary key, mood enum('sad', 'it''s ok'), extras set('a', 'b'), made year,
        flag tinyint(1), stars tinyint(1), bitten bit(1), small tinyint unsigned, wide int unsigned, huge bigint unsigned, ratio float, opens time,
        seen timestamp(6) default current_timestamp(6) on update current_timestamp(6), data json, note mediumtext, raw blob, place point);
      insert into things values (4000000000, 'it''s ok', 'a,b', 2006, 1, 4, 1, 255, 4294967295, 18446744073709551615, 0.1, '09:30',
        from_unixtime(1704096000.123456), '{"a":  1}', 'n', 'x', null);
    `,
    row: {
      mood: "it's ok",
      extras: 'a,b',
      made: 2006,
      flag: true,
      stars: 4,
      bitten: true,
      small: 255,
      wide: 4294967295,
      huge: '18446744073709551615',
      ratio: 0.1,
      opens: '09:30:00',
      seen: new Date('2024-01-01T08:00:00.123Z'),
      data: { a: 1 },
      note: 'n',
    },
    leftOut: ['things.raw', 'things.place'],
  },
  sqlite: {
    sql: `
      create table things (id integer primary key, millis datetime, seen datetime, born date, hired date, big integer, name nvarchar(2),
        price numeric(10,2), finer numeric(10,2), loose decimal, untyped, flag bool, data json, broken json, raw blob, hidden text);
      insert into things values (1, 1704096000123, '2024-01-01 08:00:00', '2024-02-29', '2024-02-29 10:00:00', 9007199254740993, 'long',
        0.1 + 0.2, 1.005, 2.5, 7, 't', '{"a":  1}', '{a', x'00', x'01');
      create virtual table search using fts5(body);
    `,
    row: {
      millis: 1704096000123,
      seen: new Date('2024-01-01T08:00:00Z'),
      born: '2024-02-29',
      hired: new Date('2024-02-29T10:00:00Z'),
      big: '9007199254740993',
      name: 'long',
      price: '0.30',
      finer: 1.005,
      loose: 2.5,
      untyped: 7,
      flag: true,
      data: { a: 1 },
      broken: '{a',
    },
    leftOut: ['things.raw', 'things.hidden', 'search'],
  },
};
