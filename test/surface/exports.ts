/** The library's public names, as the type checker sees them. */
import { join } from "node:path"
import { API, SymbolFlags } from "typescript/async"
import manifest from "../../package.json" with { type: "json" }
import { root } from "../support/cli.ts"

/** The entry points of the package. */
export const entries = Object.entries(manifest.exports).flatMap(([path, { bun }]) =>
  bun ? [{ entry: join(manifest.name, path), file: join(root, bun) }] : [],
)

const isOurs = (symbol) => symbol.declarations.some(({ path }) => !path.includes("/node_modules/"))

/** Each export as `{ entry, name, kind, documented, members }`. A namespace's exports are listed as well. */
export const publicNames = async () => {
  const api = new API({ cwd: root })
  try {
    const snapshot = await api.createSnapshot({ openProjects: [join(root, "tsconfig.json")] })
    const [{ program, checker }] = snapshot.getProjects()

    const membersOf = async (symbol) => {
      if (!(symbol.flags & SymbolFlags.Type)) return []
      const members = await checker.getPropertiesOfType(await checker.getDeclaredTypeOfSymbol(symbol))
      return members
        .filter((member) => isOurs(member) && /^[a-z]/i.test(member.name))
        .map((member) => `${member.name}${member.flags & SymbolFlags.Optional ? "?" : ""}`)
    }
    const namesIn = async (module, entry, prefix = "") => {
      const names = []
      for (const exported of await checker.getExportsOfModule(module)) {
        const symbol = exported.flags & SymbolFlags.Alias ? await checker.getAliasedSymbol(exported) : exported
        const name = prefix + exported.name
        if (symbol.flags & SymbolFlags.ValueModule) {
          names.push(...(await namesIn(symbol, entry, `${name}.`)))
          continue
        }
        const documented = (await symbol.getDocumentationComment(checker)) !== ""
        names.push({ entry, name, documented, members: await membersOf(symbol) })
      }
      return names
    }

    const found = []
    for (const { entry, file } of entries) {
      // A class that is exported as a type only is a value to the checker, so the module itself is asked.
      const loaded = await import(file)
      const kindOf = (name) => (name.split(".").reduce((parent, key) => parent[key], loaded) ? "value" : "type")
      const names = await namesIn(await checker.getSymbolAtLocation(await program.getSourceFile(file)), entry)
      found.push(...names.map((each) => ({ ...each, kind: kindOf(each.name) })))
    }
    return found
  } finally {
    await api.close()
  }
}
