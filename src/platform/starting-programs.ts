/** Each runtime's ways to start another program. */
import { runtime } from "./runtime.ts"

/** Calls `notice` whenever this process starts a program, in the asynchronous context of the code that does. */
export const beforePrograms = (notice: () => void): void => {
  const watch = (owner: object, ...names: ReadonlyArray<string>): void => {
    for (const name of names) {
      const apply = (original: () => unknown, self: unknown, args: Array<unknown>): unknown => {
        notice()
        return Reflect.apply(original, self, args)
      }
      Reflect.set(owner, name, new Proxy(Reflect.get(owner, name), { apply }))
    }
  }
  if (runtime === "bun") {
    // `node:child_process` calls these too.
    watch(Bun, "spawn", "spawnSync", "$")
    return
  }
  process.getBuiltinModule("node:diagnostics_channel").subscribe("child_process", () => notice())
  watch(process.getBuiltinModule("node:child_process"), "spawnSync", "execSync", "execFileSync")
  if (runtime === "deno") watch(Reflect.get(globalThis, "Deno").Command.prototype, "spawn", "output", "outputSync")
  else process.getBuiltinModule("node:module").syncBuiltinESMExports()
}
