import { authorize } from 'ravel';
import { JobsDashboard } from 'ravel/jobs';

@authorize({ role: 'admin' })
export default class JobsRoutes extends JobsDashboard {
  constructor() {
    super('/admin/jobs');
  }
}
