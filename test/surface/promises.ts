/**
 * What programs and stored data rely on, one promise a line. The lines are cut so that a compatible change only adds
 * some, and a breaking one takes some away.
 */
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { shims } from "../../src/compat/shims.ts"
import { commands as taskCommands } from "../../src/compat/task-specialist/main.ts"
import { migrations } from "../../src/store/migrations/migrate.ts"
import { dialects } from "../support/database.ts"
import { newProject } from "../support/mcp.ts"

export const promisesFile = join(import.meta.dir, "promises.txt")

/**
 * Recorded lines that a schema now keeps in other words. Nodes of a tree were one definition that referred to itself,
 * and are now written out; a line about the definition holds if it holds of the root and of its children.
 */
const keptOtherwise = (current) => {
  const has = (line) => current.some((other) => other === line || other.startsWith(`${line} `))
  const tree = "mcp tool create_tree"
  const holds = (line) => {
    const spelled = line.replace(' $ref "#/$defs/Node"', ' type "object"')
    if (!spelled.startsWith(`${tree}#Node`)) return has(spelled)
    return [".tree", ".tree.children[]"].every((node) => has(spelled.replace("#Node", node)))
  }
  return recordedPromises().filter((line) => line.startsWith("mcp tool ") && holds(line))
}

export const recordedPromises = () => readFileSync(promisesFile, "utf8").trim().split(/\r?\n/)

const ofExports = (names) =>
  names.flatMap(({ entry, name, kind, members }) => [
    `export ${entry} ${name} is a ${kind}`,
    ...members.map((member) => `export ${entry} ${name} has ${member}`),
  ])

const ofCommands = (pages) =>
  pages.flatMap(({ path, flags, args = [] }) => {
    // The help calls whatever may be repeated required, and no flag is.
    const needed = args.filter(({ required, variadic }) => required && !variadic).length
    const choices = (flag) => /\(choices: (.*)\)/.exec(flag.description.value ?? "")?.[1].split(", ") ?? []
    return [
      `command ${path} needs ${needed} arguments`,
      ...args.map(
        ({ type, variadic }, index) => `command ${path} argument ${index + 1} ${type}${variadic ? "..." : ""}`,
      ),
      ...flags.flatMap((flag) => [
        ...[`--${flag.name}`, ...flag.aliases].map((name) => `command ${path} ${name} ${flag.type}`),
        ...choices(flag).map((choice) => `command ${path} --${flag.name} takes ${choice}`),
      ]),
    ]
  })

const ofTaskCommands = () =>
  Object.entries(taskCommands).flatMap(([name, { operands, options = [] }]) =>
    [operands, ...options.map((option) => `--${option}`)].map((part) => `command snap task ${name} ${part}`.trim()),
  )

/** Descriptions may be reworded, so they are left out. */
const ofSchema = (path, { description: _, properties, required, items, anyOf, oneOf, $defs, ...rest }) => [
  ...(properties ? [`${path} requires [${(required ?? []).toSorted()}]`] : []),
  ...Object.entries(properties ?? {}).flatMap(([name, schema]) => [
    `${path}.${name}`,
    ...ofSchema(`${path}.${name}`, schema),
  ]),
  ...Object.entries($defs ?? {}).flatMap(([name, schema]) => ofSchema(`${path}#${name}`, schema)),
  ...(items ? ofSchema(`${path}[]`, items) : []),
  ...(anyOf ?? oneOf ?? []).flatMap((schema) => ofSchema(path, schema)),
  ...Object.entries(rest).flatMap(([key, value]) =>
    [value].flat().map((each) => `${path} ${key} ${JSON.stringify(each)}`),
  ),
]

const ofMcp = async () => {
  await using project = await newProject("sqlite", { "task-graph/config.yaml": "feedback:\n  enabled: true\n" })
  const { client } = await project.serve()
  const lines = [
    ...(await client.listTools()).tools.flatMap(({ name, inputSchema }) => ofSchema(`mcp tool ${name}`, inputSchema)),
    ...(await client.listResources()).resources.map(({ uri }) => `mcp resource ${uri}`),
    ...(await client.listResourceTemplates()).resourceTemplates.map(({ uriTemplate }) => `mcp resource ${uriTemplate}`),
  ]
  // That an argument exists is said by any line about it.
  return [...lines.filter((line) => !lines.some((other) => other.startsWith(`${line} `))), ...keptOtherwise(lines)]
}

/** Comments and layout may change; the statements may not. */
const ofMigrations = () =>
  migrations.flatMap((migration, index) =>
    dialects.map((dialect) => {
      const text = migration(dialect).join(";").replace(/--.*/g, "").replace(/\s+/g, " ")
      return `migration ${index + 1} ${dialect} ${Bun.SHA256.hash(text, "hex")}`
    }),
  )

/** The promises that the code makes now, from `publicNames` and `helpPages` and a running MCP server. */
export const currentPromises = async (names, pages) =>
  [
    ...new Set([
      ...ofExports(names),
      ...ofCommands(pages),
      ...ofTaskCommands(),
      ...Object.keys(shims).map((name) => `shim ${name}`),
      ...(await ofMcp()),
      ...ofMigrations(),
    ]),
  ].sort()

/** The lines of `some` that `others` lacks. */
export const without = (some, others) => [...new Set(some).difference(new Set(others))]
