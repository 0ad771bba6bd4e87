/** A real PgBouncer on loopback. Use `test.skipIf(!hasPgBouncer)`. */
import { freePort, launch, serverFolder } from "./programs.ts"

const program = process.env.TEST_PGBOUNCER || Bun.which("pgbouncer", { PATH: `${process.env.PATH}:/usr/sbin` })

export const hasPgBouncer = Boolean(program)

/**
 * Pools the database at `databaseUrl`, in transaction mode and without prepared statements, for `await using`.
 * `settings` are added to the section `[pgbouncer]`. Connect to `url`.
 */
export const startPgBouncer = async (databaseUrl, settings = {}) => {
  const url = new URL(databaseUrl)
  const port = freePort()
  const { stdout } = Bun.spawnSync([program, "--version"])
  // Version 1.21 learnt to keep prepared statements, and earlier ones refuse the setting.
  const keepsStatements = Bun.semver.order(/\d+\.\d+\.\d+/.exec(String(stdout))[0], "1.21.0") >= 0
  const all = {
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "scram-sha-256",
    auth_file: "users.txt",
    pool_mode: "transaction",
    default_pool_size: 5,
    max_client_conn: 500,
    ...(keepsStatements && { max_prepared_statements: 0 }),
    ...settings,
  }
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`)
  const folder = serverFolder("snap-pgbouncer-", {
    "users.txt": `"${url.username}" "${decodeURIComponent(url.password)}"\n`,
    "pgbouncer.ini": ["[databases]", `* = host=${url.hostname} port=${url.port}`, "[pgbouncer]", ...lines, ""].join(
      "\n",
    ),
  })
  // SIGINT and SIGTERM wait for clients in some versions.
  const stop = await launch(program, ["pgbouncer.ini"], {
    cwd: folder.path,
    ready: "process up",
    stopSignal: "SIGKILL",
  })
  url.port = String(port)
  return {
    port,
    url: url.href,
    [Symbol.asyncDispose]: async () => {
      await stop()
      folder.remove()
    },
  }
}
