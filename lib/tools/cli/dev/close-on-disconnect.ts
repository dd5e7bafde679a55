// Loaded into the app by `ravel dev`. It closes the app when that command disconnects from it, or is killed.
import { CLOSE_TIMEOUT_MS } from './restarter';

if (process.channel) {
  process.once('disconnect', () => {
    if (!process.emit('SIGTERM', 'SIGTERM')) process.exit();
    setTimeout(() => process.exit(1), CLOSE_TIMEOUT_MS).unref();
  });
  process.channel.unref();
}
