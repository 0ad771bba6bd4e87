/** A network namespace that has only loopback, in which one server of this process can be reached at its usual port. */
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { networkInterfaces } from "node:os"
import { join } from "node:path"
import { tempFolder } from "./cli.ts"

const unshare = ["unshare", "--map-root-user", "--net"]

export const canIsolate = () =>
  ["unshare", "nsenter", "ip"].every((name) => Bun.which(name)) &&
  Bun.spawnSync([...unshare, "ip", "link", "set", "lo", "up"]).success

const relayTo = (address) =>
  createServer((client) => {
    const server = connect(address)
    client.pipe(server).pipe(client)
    client.on("error", () => {}).on("close", () => server.destroy())
    server.on("error", () => client.destroy())
  })

/** `enter` goes before a command, which then runs inside, under the same process id. */
export const loopbackOnly = async (url) => {
  const folder = tempFolder()
  // A socket that is a file belongs to no network.
  const [path, { port }] = [join(folder.path, "socket"), new URL(url)]
  const outside = relayTo({ host: "127.0.0.1", port: Number(port) }).listen(path)
  const holder = Bun.spawn([...unshare, process.execPath, import.meta.path, path, port], { stdin: "pipe" })
  if ((await holder.stdout.getReader().read()).done) throw new Error("The network namespace could not be made.")
  return {
    enter: [Bun.which("nsenter"), "--target", String(holder.pid), "--user", "--net", "--preserve-credentials"],
    [Symbol.asyncDispose]: async () => {
      holder.kill()
      await holder.exited
      outside.close()
      folder[Symbol.dispose]()
    },
  }
}

if (import.meta.main) {
  const [path, port] = process.argv.slice(2)
  Bun.spawnSync(["ip", "link", "set", "lo", "up"])
  if (Object.keys(networkInterfaces()).join() !== "lo") throw new Error("This namespace has more than loopback.")
  await once(relayTo({ path }).listen(Number(port), "127.0.0.1"), "listening")
  console.log("ready")
  await Bun.stdin.text()
  process.exit()
}
