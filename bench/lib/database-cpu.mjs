import fs from 'node:fs';

/** The text of one of a process's files, or nothing once the process has ended. */
function procFile(pid, name) {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

// The parent's id is the second field after the command's name, which may itself hold spaces.
const parentOf = (pid) => procFile(pid, 'stat').split(') ').at(-1).split(' ')[1];

/**
 * Measures the CPU of a PostgreSQL server that this run started. Calling the result begins a measurement,
 * and gives the function that ends it with the microseconds that all the server's processes have used.
 */
export async function cpuMeterOf(postgres) {
  const [{ pid }] = await postgres.query(
    "select pid from pg_stat_activity where backend_type = 'checkpointer'",
  );
  const server = parentOf(pid);
  const nanoseconds = () =>
    new Map(
      fs
        .readdirSync('/proc')
        .filter((name) => /^\d+$/.test(name) && parentOf(name) === server)
        .map((child) => [child, parseInt(procFile(child, 'schedstat')) || 0]),
    );
  return () => {
    const before = nanoseconds();
    return () =>
      [...nanoseconds()].reduce((sum, [child, now]) => sum + Math.max(0, now - (before.get(child) ?? 0)), 0) /
      1000;
  };
}
