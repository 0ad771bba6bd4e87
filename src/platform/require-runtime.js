/**
 * Refuses a Node that is too old, before anything else fails for a reason that says less. The entry points import it
 * first. It is JavaScript, so that the `snap` command can load it on any Node, whether the package was built or not.
 */
const oldestNode = 24

const isNode = !("Bun" in globalThis || "Deno" in globalThis)
const version = globalThis.process?.versions?.node ?? ""

if (isNode && Number.parseInt(version, 10) < oldestNode) {
  throw new Error(
    `snap needs Node ${oldestNode} or later, and this is Node ${version}. Upgrade Node, or run it with Bun (npm install -g bun).`,
  )
}
