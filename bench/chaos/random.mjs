import { createHash } from 'node:crypto';

/** A repeatable source of choices. Each `purpose` has its own sequence, so that timing can't reorder them. */
export function randomFor(seed, purpose) {
  let draws = 0;
  const next = () => createHash('sha256').update(`${seed} ${purpose} ${draws++}`).digest().readUInt32BE();
  const between = (least, most) => least + (next() % (most - least + 1));
  return {
    between,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
