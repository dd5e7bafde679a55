import app from './app';

app.start().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
