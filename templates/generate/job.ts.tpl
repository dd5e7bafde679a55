import { Module } from 'ravel';
import { job, type JobRun } from 'ravel/jobs';

export default class {{className}} extends Module {
  // Add one with: await this.jobs.add({{className}}, 'run', { id: 7 }), where jobs is @inject(Jobs).
  @job({ attempts: 5 })
  run(payload: { id: number }, { attempt }: JobRun) {
    this.log.info('Attempt %d for %d', attempt, payload.id);
  }
}
