import { Database as Sqlite } from "bun:sqlite"
import { describe, expect, test } from "bun:test"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as fc from "fast-check"
import { loadProject } from "../../src/agents/config/load.ts"
import { indexOfDb, parseArguments } from "../../src/compat/task-specialist/arguments.ts"
import { parseSearch, toFts5, toTsquery } from "../../src/store/agents/search-syntax.ts"
import { checkedSelect } from "../../src/store/agents/user-sql.ts"
import { tempFolder } from "../support/cli.ts"

const settings = { seed: 9, numRuns: 500 }
const soup = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 12, size: "max" })
/** What a parser gives, or `undefined` if it refuses in the way that it promises. */
const unlessRefused = (parse) => {
  try {
    return parse()
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error
  }
}

describe("search syntax", () => {
  const index = new Sqlite(":memory:")
  index.exec("CREATE VIRTUAL TABLE t USING fts5 (title, description)")
  const texts = ["", "ant", "bee", "cat", "ant bee", "bee ant", "bee cat", "antler cat"]
  for (const title of texts) for (const text of texts) index.run("INSERT INTO t VALUES (?, ?)", [title, text])
  const found = (query) => index.query("SELECT rowid FROM t WHERE t MATCH ? ORDER BY 1").values(query)

  test("finds what FTS5 itself finds", () => {
    const phrase = fc.constantFrom(
      "ant",
      "bee",
      "cat",
      "ant*",
      '"ant bee"',
      '"bee c"*',
      "title:ant",
      "description: cat",
    )
    const { query } = fc.letrec((tie) => ({
      query: fc.oneof(
        { maxDepth: 3 },
        phrase,
        fc.tuple(tie("query"), fc.constantFrom("AND", "OR", "NOT"), tie("query")).map((parts) => parts.join(" ")),
        tie("query").map((inner) => `(${inner})`),
      ),
    }))
    fc.assert(
      fc.property(query, (text) => void expect(found(toFts5(parseSearch(text)))).toEqual(found(text))),
      settings,
    )
  })

  test("any text is refused, or becomes a query that holds only its words", () => {
    const text = soup(
      "ant",
      "é",
      "\u0301",
      " ",
      '"',
      "'",
      "(",
      ")",
      "*",
      ":",
      "-",
      "^",
      "\\",
      "&",
      "\0",
      " OR ",
      " NOT ",
      "title:",
    )
    fc.assert(
      fc.property(text, (given) => {
        const expression = unlessRefused(() => parseSearch(given))
        if (expression === undefined) return
        found(toFts5(expression))
        expect(toTsquery(expression).replace(/'[\p{L}\p{N}\p{M}]+'(:\*?[AB]?)?/gu, "")).toMatch(/^[()&|! <>-]*$/)
      }),
      settings,
    )
  })

  test("forms that are not supported are refused, unless they are quoted", () => {
    for (const text of ["NEAR(ant bee)", "{title description}: ant"]) {
      expect(() => parseSearch(text)).toThrow("not supported")
      expect(parseSearch(`"${text}"`).words).toContain("ant")
    }
  })
})

describe("users' SQL", () => {
  const text = soup("a", " ", "'", '"', ";", "--", "/*", "*/", "(", ")", "?", "\n", "$1", "DELETE FROM t")

  test("quoted text is left as it is, and comments are dropped", () => {
    fc.assert(
      fc.property(text, fc.constantFrom("sqlite", "postgres"), (given, dialect) => {
        const select = `SELECT '${given.replaceAll("'", "''")}'`
        expect(checkedSelect(`${select}; -- ${given.replaceAll("\n", "")}`, dialect)).toBe(select)
      }),
      settings,
    )
  })

  test("what passes changes nothing, and stays inside the limit around it", () => {
    using database = new Sqlite(":memory:")
    database.exec("CREATE TABLE t (a); INSERT INTO t VALUES (1), (2)")
    const tail = soup(" ", "'", ";", "--", "/*", "*/", "(", ")", "\n", " x ", " DELETE FROM t ")
    let ran = 0
    fc.assert(
      fc.property(tail, (given) => {
        const select = unlessRefused(() => checkedSelect(`SELECT a FROM t ${given}`, "sqlite"))
        const statement = `SELECT * FROM (${select}) asked LIMIT 1`
        const rows = select && Effect.runSync(Effect.option(Effect.try(() => database.query(statement).all()))).value
        if (rows === undefined) return
        ran++
        database.exec(statement)
        expect([rows.length, database.query("SELECT a FROM t").all().length]).toEqual([1, 2])
      }),
      settings,
    )
    expect(ran).toBeGreaterThan(20)
  })
})

describe("the options of snap task", () => {
  const syntax = { operands: "ID TEXT...", options: ["project=NAME", "force"] }
  const parse = (args) => Effect.runSync(Effect.result(parseArguments("x", syntax, args)))
  const word = soup("-", "--", "=", " ", "\n", "project", "force", "db", "__proto__", "1")

  test("an option's value, and every word after --, arrives as it was typed", () => {
    fc.assert(
      fc.property(word, fc.array(fc.oneof(word, fc.constant("--db")), { minLength: 1 }), (project, words) => {
        const args = ["1", `--project=${project}`, "--", ...words]
        expect(parse(args).success).toEqual({ operands: ["1", ...words], options: { project } })
        expect(indexOfDb(args)).toBe(-1)
      }),
      settings,
    )
  })

  test("any words give known options and enough operands, or say what to write", () => {
    fc.assert(
      fc.property(fc.array(word, { maxLength: 4 }), (args) => {
        const { success, failure } = parse(args)
        if (failure) return void expect(failure.message).toMatch(/Usage: task x|Write the option as/)
        expect(success.operands.length).toBeGreaterThan(1)
        expect(["project", "force", "db"]).toEqual(expect.arrayContaining(Object.keys(success.options)))
      }),
      settings,
    )
  })
})

test("any YAML settings load, or are refused with the file's name", async () => {
  using folder = tempFolder()
  const config = join(folder.path, "config.yaml")
  const key = fc.constantFrom(
    "server",
    "states",
    "phases",
    "definitions",
    "initial",
    "exits",
    "timed",
    "pending",
    "paths",
    "root",
    "default_workflow",
    "blocking_states",
    "__proto__",
    "constructor",
  )
  const { map } = fc.letrec((tie) => ({
    map: fc.dictionary(key, tie("value"), { maxKeys: 2 }),
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(null, true, -1, ""),
      tie("map"),
      tie("map"),
      key,
      fc.array(key, { maxLength: 2 }),
    ),
  }))
  const text = fc.oneof(
    map.map((value) => Bun.YAML.stringify(value, null, 2)),
    soup("server:", "\n", "  ", "\t", "- ", "&a ", "*a", "<<: ", "|", "{", "[", '"', "#", "---"),
  )
  const outcomes = new Set()
  await fc.assert(
    fc.asyncProperty(text, async (given) => {
      writeFileSync(config, given)
      const { success, failure } = await Effect.runPromise(Effect.result(loadProject({ config })))
      outcomes.add(failure?.problem)
      if (failure) expect(failure.message).toContain(config)
      else expect(success.base.states).toHaveProperty("working")
    }),
    settings,
  )
  expect(outcomes).toEqual(new Set([undefined, "syntax"]))
})
