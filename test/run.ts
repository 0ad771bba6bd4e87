/** Runs `bun test` with what all test files can share, since most of the suite's time goes to starting things. */
import { join } from "node:path"
import { tempFolder } from "./support/cli.ts"
import { findPostgres, noPostgres, startSharedPostgres } from "./support/postgres.ts"

if (findPostgres() === undefined) {
  console.error(noPostgres)
  process.exit(1)
}

using caches = tempFolder()
await using postgres = await startSharedPostgres()

const tests = Bun.spawn([process.execPath, "test", "--parallel=2", "--timeout=60000", ...process.argv.slice(2)], {
  stdio: ["inherit", "inherit", "inherit"],
  env: {
    ...process.env,
    TEST_POSTGRES_PORT: String(postgres.port),
    // Each command compiles the same hundreds of modules, also in tests that give it a home folder of its own.
    BUN_RUNTIME_TRANSPILER_CACHE_PATH: join(caches.path, "transpiled"),
    NODE_COMPILE_CACHE: join(caches.path, "compiled"),
  },
})
// Outliving the tests lets this process remove its server and folders.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => tests.kill(signal))
process.exitCode = await tests.exited
