import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decorate, inject } from 'ravel';
import { dependencyOrder } from '../../../dist/lib/core/container/order';
import { createApp } from '../../support/app';
import { failureOf } from '../../support/wait';

/** Graphs as lists of needs, with the order in which their nodes are registered. */
const graphs = (isAcyclic) =>
  fc.integer({ min: 1, max: 12 }).chain((size) => {
    const all = Array.from({ length: size }, (_, node) => node);
    return fc.record({
      needs: fc.tuple(...all.map((node) => fc.subarray(isAcyclic ? all.slice(0, node) : all, {}))),
      order: fc.shuffledSubarray(all, { minLength: size }),
    });
  });

function appOf({ needs, order }, built = []) {
  const app = createApp();
  for (const node of order) {
    class Node {
      constructor(...given) {
        built.push({ node, given: given.map((each) => each.node) });
        this.node = node;
      }
    }
    app.module(decorate(Node, [inject(...needs[node].map((need) => `n${need}`))]), `n${node}`);
  }
  return app;
}

function hasCycle(needs) {
  const done = new Set();
  for (let round = 0; round < needs.length; round++)
    needs.forEach((own, node) => own.every((need) => done.has(need)) && done.add(node));
  return done.size < needs.length;
}

describe('dependency order', () => {
  it('builds any acyclic graph once each, dependencies first', () =>
    fc.assert(
      fc.asyncProperty(graphs(true), async (graph) => {
        const built = [];
        await appOf(graph, built).init();
        assert.deepEqual(built.map(({ node }) => node).toSorted(), graph.order.toSorted());
        for (const { node, given } of built) assert.deepEqual(given, graph.needs[node]);
      }),
      { seed: 1, numRuns: 60 },
    ));

  it('reports a cycle if there is one, and only paths that are cycles', () =>
    fc.assert(
      fc.asyncProperty(graphs(false), async (graph) => {
        const built = [];
        if (!hasCycle(graph.needs)) return void (await appOf(graph, built).init());
        const { message, reason } = await failureOf(() => appOf(graph, built).init());
        assert.deepEqual([reason, built], ['RAVEL_DEPENDENCY_CYCLE', []]);
        const paths = message.match(/n\d+(?: -> n\d+)+/g);
        for (const path of paths.map((text) => text.match(/\d+/g).map(Number))) {
          assert.equal(path[0], path.at(-1));
          path.slice(1).forEach((next, at) => assert.ok(graph.needs[path[at]].includes(next)));
        }
      }),
      { seed: 2, numRuns: 60 },
    ));

  it('takes a chain longer than the call stack', () => {
    const { order } = dependencyOrder([100_000], (node) => (node > 0 ? [node - 1] : []));
    assert.deepEqual([order.length, order[0], order.at(-1)], [100_001, 0, 100_000]);
  });
});
