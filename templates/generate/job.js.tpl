import { decorate, Module } from 'ravel';
import { job } from 'ravel/jobs';

class {{className}} extends Module {
  // Add one with: await this.jobs.add({{className}}, 'run', { id: 7 }), where jobs is inject(Jobs).
  run(payload, { attempt }) {
    this.log.info('Attempt %d for %d', attempt, payload.id);
  }
}

export default decorate({{className}}, [], { run: [job({ attempts: 5 })] });
