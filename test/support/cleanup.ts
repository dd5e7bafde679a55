const pending = [];

/** Runs the work when the current test ends, the latest first. */
export function afterTest(work) {
  pending.push(work);
}

export const mochaHooks = {
  async afterEach() {
    const failures = [];
    for (const work of pending.splice(0).reverse()) {
      await Promise.resolve()
        .then(work)
        .catch((error) => failures.push(error));
    }
    if (failures.length > 0) throw failures[0];
  },
};
