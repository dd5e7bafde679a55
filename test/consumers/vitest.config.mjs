// Ravel loads scanned files through Node. The tests must too, or each class would exist twice.
export default {
  test: {
    globals: true,
    execArgv: ['--import', 'tsx'],
    server: { deps: { external: [new RegExp(`${import.meta.dirname}/src/`)] } },
  },
};
