/**
 * A package's public declarations, cut loose from the files that they are in. Where one names another public type, it
 * names today's through an entry point, as a user's program does. Types that are not public are copied.
 */
import { symlinkSync, writeFileSync } from "node:fs"
import { basename, join, relative } from "node:path"
import { SyntaxKind as Kind } from "typescript/ast"
import { API, SymbolFlags } from "typescript/async"
import { root, tempFolder } from "../support/cli.ts"

/** A folder in which `tsc` has the project's settings and dependencies, for `using`. */
export const compilerFolder = () => {
  const folder = tempFolder()
  symlinkSync(join(root, "node_modules"), join(folder.path, "node_modules"))
  writeFileSync(join(folder.path, "package.json"), '{ "type": "module" }')
  const configure = (files, compilerOptions = {}) => {
    const config = { extends: join(root, "tsconfig.json"), compilerOptions, files, include: [] }
    writeFileSync(join(folder.path, "tsconfig.json"), JSON.stringify(config))
    return join(folder.path, "tsconfig.json")
  }
  const compile = (files, options) =>
    Bun.$`${join(root, "node_modules/.bin/tsc")} --pretty false -p ${configure(files, options)}`
      .cwd(folder.path)
      .nothrow()
      .text()
  return { ...folder, configure, compile }
}

const isOurs = (symbol) => symbol.declarations.some(({ path }) => !path.includes("/node_modules/"))
const ancestor = (node, test) => (node === undefined || test(node) ? node : ancestor(node.parent, test))
const statementOf = (node) => ancestor(node, ({ parent }) => parent?.kind === Kind.SourceFile)

/** No program can name these members, and a copy of one would match nothing. */
const isHidden = (node) =>
  node.name?.kind === Kind.PrivateIdentifier ||
  (node.name?.kind === Kind.ComputedPropertyName && !node.name.getText().startsWith("[Symbol.")) ||
  node.modifiers?.some(({ kind }) => kind === Kind.PrivateKeyword || kind === Kind.ProtectedKeyword)

/** The compiler lets a method narrow its parameters, but not a property. Overloads have to stay methods. */
const isLoneMethod = (node) =>
  [Kind.MethodSignature, Kind.MethodDeclaration].includes(node.kind) &&
  node.parent.members.filter((member) => member.name?.getText() === node.name.getText()).length === 1

const referenceIn = (node) =>
  node.typeName ?? node.exprName ?? (node.kind === Kind.ExpressionWithTypeArguments ? node.expression : undefined)

const copier = (checker, publicNames) => {
  const taken = new Map()
  const nameFor = (key, wanted) => {
    if (!taken.has(wanted)) taken.set(wanted, key)
    return taken.get(wanted) === key ? wanted : nameFor(key, `${wanted}_`)
  }
  const target = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)

  /** What to write for a name, or nothing if it can stay. What that depends on is added to `needed`. */
  const rename = async (name, needed) => {
    const found = await checker.getSymbolAtLocation(name)
    if (!found) return undefined
    const symbol = await target(found)
    if (publicNames.has(symbol)) return publicNames.get(symbol)
    const declaration = await found.declarations[0]?.resolve()
    if (!isOurs(symbol)) {
      const from = found === symbol ? undefined : statementOf(declaration).moduleSpecifier?.text
      if (from === undefined) return undefined
      const module = nameFor(from, basename(from).replace(/\W/g, "_"))
      needed.set(from, `import type * as ${module} from "${from}"`)
      return declaration.kind === Kind.NamespaceImport ? module : `${module}.${(declaration.propertyName ?? name).text}`
    }
    const local = SymbolFlags.TypeParameter | SymbolFlags.FunctionScopedVariable | SymbolFlags.Property
    if (symbol.flags & (local | SymbolFlags.ValueModule)) return undefined
    const copied = nameFor(symbol, symbol.name)
    if (!needed.has(symbol)) {
      needed.set(symbol, "")
      needed.set(symbol, await copy(symbol, copied, needed))
    }
    return copied
  }

  const rewrite = async (node, needed, newNames) => {
    if (isHidden(node)) return ""
    if (newNames.has(node)) return newNames.get(node)
    if (node.kind === Kind.ImportType && node.argument.getText().startsWith('".')) {
      const given = []
      for (const each of node.typeArguments ?? []) given.push(await rewrite(each, needed, newNames))
      const name = await rename(node.qualifier, needed)
      return `${node.isTypeOf ? "typeof " : ""}${name}${given.length > 0 ? `<${given.join(", ")}>` : ""}`
    }
    for (let name = referenceIn(node); name; name = name.left ?? name.expression) {
      const renamed = await rename(name.right ?? name.name ?? name, needed)
      if (renamed === undefined) continue
      newNames.set(name, renamed)
      break
    }
    const children = []
    node.forEachChild((child) => void children.push(child))
    const source = node.getSourceFile().text
    let [text, at] = ["", node.getStart()]
    for (const child of children) {
      const gap = source.slice(at, child.getStart())
      text += child === node.type && isLoneMethod(node) ? gap.replace(/:\s*$/, " => ") : gap
      text += await rewrite(child, needed, newNames)
      if (isLoneMethod(node) && child === (node.postfixToken ?? node.name)) text += ": "
      at = child.end
    }
    return text + source.slice(at, node.end)
  }

  /** A symbol's declarations under another name. */
  const copy = async (symbol, name, needed) => {
    const texts = []
    for (const handle of symbol.declarations) {
      const node = await handle.resolve()
      const text = await rewrite(statementOf(node), needed, new Map([[node.name, name]]))
      texts.push(text.replace(/^export /, "").replace(/\n\s*/g, " "))
    }
    return texts.join(" ")
  }
  return copy
}

/**
 * Each export of `entries`, which are `{ entry, file }`, as `{ entry, module, name, copyName, text, needed }` and what
 * kind it is. `text` declares it as `copyName`, on one line; `needed` has the other lines that this takes.
 */
export const publicDeclarations = async (entries) => {
  using folder = compilerFolder()
  const emit = { noEmit: false, noCheck: true, declaration: true, emitDeclarationOnly: true, removeComments: true }
  const sources = entries.map(({ file }) => file)
  const problems = await folder.compile(sources, { ...emit, rootDir: "/", outDir: "out" })
  if (problems !== "") throw new Error(problems)
  const emitted = sources.map((file) => join(folder.path, "out", relative("/", file).replace(/\.ts$/, ".d.ts")))

  const api = new API({ cwd: folder.path })
  try {
    const [{ program, checker }] = (
      await api.createSnapshot({ openProjects: [folder.configure(emitted)] })
    ).getProjects()
    const found = []
    const gather = async (exporter, place, loaded, prefix = "") => {
      for (const exported of await checker.getExportsOfModule(exporter)) {
        const symbol = exported.flags & SymbolFlags.Alias ? await checker.getAliasedSymbol(exported) : exported
        const [name, value] = [prefix + exported.name, loaded[exported.name]]
        if (symbol.flags & SymbolFlags.ValueModule) await gather(symbol, place, value, `${name}.`)
        else found.push({ ...place, name, symbol, isValue: value !== undefined })
      }
    }
    for (const [index, { entry, file }] of entries.entries()) {
      const exporter = await checker.getSymbolAtLocation(await program.getSourceFile(emitted[index]))
      await gather(exporter, { entry, module: `$${entry.split("/")[1] ?? "main"}` }, await import(file))
    }

    const copy = copier(
      checker,
      new Map(found.toReversed().map((each) => [each.symbol, `${each.module}.${each.name}`])),
    )
    const declarations = []
    for (const { symbol, ...each } of found) {
      const [copyName, needed] = [`${each.module}_${each.name.replaceAll(".", "_")}`, new Map()]
      const text = await copy(symbol, copyName, needed)
      const parameters = (await symbol.declarations[0].resolve()).typeParameters ?? []
      declarations.push({
        ...each,
        copyName,
        text,
        needed: [...needed.values()],
        isType: (symbol.flags & SymbolFlags.Type) !== 0,
        typeParameters: [...parameters].map((node) => ({ name: node.name.text, optional: !!node.defaultType })),
      })
    }
    return declarations
  } finally {
    await api.close()
  }
}
