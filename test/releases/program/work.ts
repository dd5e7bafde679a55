// What release 1.1.0 added to the program. Never change it to suit a newer build: that it needs no change is the test.
import { idempotent, inject, mapping, Module, Routes, transaction, type Context } from 'ravel';
import { job, Jobs, type AddJobOptions, type JobRun } from 'ravel/jobs';
import { field, Model } from 'ravel/models';
import app from './app';

class Effects extends Model('effects', { text: field.string(), pid: field.int() }) {}

class Work extends Module {
  @inject(Effects) effects!: Effects;

  @job({ attempts: 1 })
  @transaction
  async note({ text }: { text: string }, run: JobRun) {
    if (text === process.env.FAILING_TEXT) throw new Error(`Attempt ${run.attempt} failed.`);
    await this.effects.create({ text, pid: process.pid });
  }
}

class WorkRoutes extends Routes {
  @inject(Effects) effects!: Effects;
  @inject(Jobs) jobs!: Jobs;

  constructor() {
    super('/');
  }

  @mapping('POST', 'jobs')
  @transaction
  async add(ctx: Context) {
    const { text, options } = ctx.request.body as { text: string; options?: AddJobOptions };
    return { id: await this.jobs.add(Work, 'note', { text }, options) };
  }

  @mapping('GET', 'jobs/:id')
  read(ctx: Context) {
    return this.jobs.get(ctx.params.id ?? '');
  }

  @mapping('POST', 'jobs/:id/retry')
  async retry(ctx: Context) {
    return { isRetried: await this.jobs.retry(ctx.params.id ?? '') };
  }

  @mapping('POST', 'payments')
  @idempotent
  pay(ctx: Context) {
    ctx.set('X-Receipt', 'r-1');
    return this.effects.create({ text: (ctx.request.body as { text: string }).text, pid: process.pid });
  }

  @mapping('GET', 'effects')
  list() {
    return this.effects.list();
  }
}

export default app.module(Effects).module(Work).routes(WorkRoutes);
