/**
 * Sorts nodes so that each comes after all that it needs, and otherwise keeps their order. Each cycle
 * met is given as its whole path, with the first node repeated at the end.
 */
export function dependencyOrder<Node>(
  nodes: Iterable<Node>,
  needsOf: (node: Node) => Iterable<Node>,
): { order: Node[]; cycles: Node[][] } {
  const order = new Set<Node>();
  const cycles: Node[][] = [];
  // An explicit stack is used in place of recursion, so that a long chain can't overflow the call stack.
  const path: { node: Node; pending: Iterator<Node> }[] = [];
  const depths = new Map<Node, number>();
  const enter = (node: Node): void => {
    depths.set(node, path.length);
    path.push({ node, pending: needsOf(node)[Symbol.iterator]() });
  };

  for (const start of nodes) {
    if (!order.has(start)) enter(start);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const next = top.pending.next();
      if (next.done) {
        order.add(top.node);
        depths.delete(top.node);
        path.pop();
      } else if (depths.has(next.value)) {
        cycles.push([...path.slice(depths.get(next.value)).map(({ node }) => node), next.value]);
      } else if (!order.has(next.value)) {
        enter(next.value);
      }
    }
  }
  return { order: [...order], cycles };
}
