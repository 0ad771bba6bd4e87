/**
 * SQL text with bound values, rendered for either database.
 *
 * Tables are written `snap.tasks`, which is their real name on PostgreSQL unless another schema is chosen. SQLite has
 * no schemas, so there the same text means `snap_tasks`. Either way
 * snap can share a database, and a transaction, with an application.
 */

export type Dialect = "sqlite" | "postgres"
export type Value = string | number | null

export const defaultSchema = "snap"

interface Rendering {
  readonly dialect: Dialect
  readonly schema: string
  readonly setTime: number | undefined
  text: string
  readonly values: Array<Value>
}

/** A statement, or a part of one. */
export class Sql {
  readonly writeTo: (rendering: Rendering) => void
  constructor(writeTo: (rendering: Rendering) => void) {
    this.writeTo = writeTo
  }
}

/** PostgreSQL refuses NUL and lone surrogates in text, so neither database is given them. */
const storable = (text: string): string => (text.includes("\0") ? text.replaceAll("\0", "\ufffd") : text).toWellFormed()

const bind = (rendering: Rendering, value: Value | undefined): void => {
  rendering.values.push(typeof value === "string" ? storable(value) : (value ?? null))
  rendering.text += rendering.dialect === "sqlite" ? "?" : `$${rendering.values.length}`
}

const withSqliteNames = (text: string): string => text.replace(/\bsnap\./g, "snap_")
const sqliteTemplates = new WeakMap<ReadonlyArray<string>, ReadonlyArray<string>>()

const templateFor = (dialect: Dialect, parts: ReadonlyArray<string>): ReadonlyArray<string> => {
  if (dialect === "postgres") return parts
  let renamed = sqliteTemplates.get(parts)
  if (renamed === undefined) {
    renamed = parts.map(withSqliteNames)
    sqliteTemplates.set(parts, renamed)
  }
  return renamed
}

/** Builds a statement. A nested {@link Sql} is spliced in; anything else is bound, `undefined` as NULL. */
export const sql = (parts: TemplateStringsArray, ...holes: ReadonlyArray<Sql | Value | undefined>): Sql =>
  new Sql((rendering) => {
    const template = templateFor(rendering.dialect, parts)
    rendering.text += template[0]
    for (let index = 0; index < holes.length; index++) {
      const hole = holes[index]
      if (hole instanceof Sql) hole.writeTo(rendering)
      else bind(rendering, hole)
      rendering.text += template[index + 1]
    }
  })

/** SQL that the program itself wrote. Never pass a user's text. */
export const literal = (text: string): Sql => {
  const texts = { postgres: text, sqlite: withSqliteNames(text) }
  return new Sql((rendering) => {
    rendering.text += texts[rendering.dialect]
  })
}

export const nothing: Sql = literal("")

/** For the few places where the databases differ. */
export const byDialect = (choices: Record<Dialect, Sql>): Sql =>
  new Sql((rendering) => choices[rendering.dialect].writeTo(rendering))

export const joined = (separator: string, parts: ReadonlyArray<Sql>): Sql =>
  new Sql((rendering) => {
    parts.forEach((part, index) => {
      if (index > 0) rendering.text += separator
      part.writeTo(rendering)
    })
  })

/** The given conditions joined by AND, leaving out those that are `undefined` or `false`. */
export const allOf = (...conditions: ReadonlyArray<Sql | undefined | false>): Sql => {
  const present = conditions.filter((condition) => condition instanceof Sql)
  return present.length === 0 ? sql`TRUE` : sql`(${joined(") AND (", present)})`
}

/**
 * A join that SQLite must run in the order written. It has no statistics for a list of values, and would otherwise
 * sometimes scan a table and look each row up in the list.
 */
export const thenJoin: Sql = byDialect({ sqlite: sql`CROSS JOIN`, postgres: sql`JOIN` })

/** SQLite prepares a statement anew each time that a bare value is bound to its LIMIT. */
export const limitTo = (count: number): Sql => sql`LIMIT CAST(${count} AS BIGINT)`

type Cell = Value | undefined
export type ColumnType = "BIGINT" | "TEXT"
/** For each column its type, and how to read it from a row. */
export type Columns<Row> = Record<string, readonly [ColumnType, (row: Row) => Cell]>

const arrayLiteral = (cells: ReadonlyArray<Cell>): string =>
  `{${cells
    .map((cell) => (typeof cell === "string" ? `"${cell.replace(/[\\"]/g, "\\$&")}"` : (cell ?? "NULL")))
    .join(",")}}`

/** {@link storable} for every string in a JSON text at once. `JSON.stringify` escapes NUL and lone surrogates. */
const storableJson = (json: string): string =>
  json.includes("\\u")
    ? json.replace(/\\(?:\\|u0000|ud[89a-f]..)/g, (escaped) => (escaped === "\\\\" ? escaped : "\ufffd"))
    : json

/** `IN` a list of any length, bound as one value: sql`WHERE num ${among(nums)}`. */
export const among = (values: ReadonlyArray<string> | ReadonlyArray<number>): Sql =>
  new Sql((rendering) =>
    (rendering.dialect === "sqlite"
      ? sql`IN (SELECT value FROM json_each(${storableJson(JSON.stringify(values))}))`
      : sql`= ANY(${arrayLiteral(values)})`
    ).writeTo(rendering),
  )

/**
 * Any number of objects as a subquery whose columns are the keys of `columns`, in their order:
 * sql`SELECT r.num FROM ${rowsOf(tasks, { num: ["BIGINT", (task) => task.num] })} r`.
 * It binds a fixed number of values, so no batch meets a variable limit. A column that is the same in every row is
 * sent once.
 */
export const rowsOf = <Row>(rows: ReadonlyArray<Row>, columns: Columns<Row>): Sql =>
  new Sql((rendering) => {
    const described = Object.entries(columns).map(([name, [type, read]], position): Column => {
      const first = rows[0] === undefined ? undefined : read(rows[0])
      // One column must be sent whole, as it gives the number of rows.
      const varies = (position === 0 && rows.length !== 1) || rows.some((row) => read(row) !== first)
      return { name, type, first, cells: varies ? rows.map(read) : undefined }
    })
    const varying = described.filter((column) => column.cells !== undefined)
    const source = rendering.dialect === "sqlite" ? jsonSource(varying) : arraySource(varying)

    rendering.text += "(SELECT "
    for (const column of described) {
      if (column !== described[0]) rendering.text += ", "
      if (column.cells === undefined) {
        rendering.text += "CAST("
        bind(rendering, column.first)
        rendering.text += ` AS ${column.type}) AS ${column.name}`
      } else {
        rendering.text += `${source.select(varying.indexOf(column))} AS ${column.name}`
      }
    }
    if (varying.length > 0) source.from().writeTo(rendering)
    rendering.text += ")"
  })

interface Column {
  readonly name: string
  readonly type: ColumnType
  readonly first: Cell
  /** Absent if all are the same as the first. */
  readonly cells: ReadonlyArray<Cell> | undefined
}

/** How the columns that vary are sent, and how each is then selected. */
interface Source {
  readonly from: () => Sql
  readonly select: (position: number) => string
}

const arraySource = (columns: ReadonlyArray<Column>): Source => ({
  select: (position) => `given.${columns[position]?.name}`,
  from: () => {
    const arrays = columns.map(({ cells = [], type }) => sql`CAST(${arrayLiteral(cells)} AS ${literal(type)}[])`)
    return sql` FROM unnest(${joined(", ", arrays)}) AS given(${literal(columns.map(({ name }) => name).join(", "))})`
  },
})

const jsonSource = (columns: ReadonlyArray<Column>): Source => {
  const [first = [], second = []] = columns.map(({ cells }) => cells)
  const fromJson = (json: string): Sql => sql` FROM json_each(${storableJson(json)})`
  if (columns.length === 1) return { select: () => "value", from: () => fromJson(JSON.stringify(first)) }
  // Two columns travel as an object's keys and values, which spares SQLite parsing each row again. Keys may repeat.
  if (columns.length === 2 && first.every((cell) => cell !== null && cell !== undefined)) {
    const key = columns[0]?.type === "TEXT" ? "key" : "CAST(key AS BIGINT)"
    const member = (cell: Cell, index: number): string =>
      `${JSON.stringify(String(cell))}:${JSON.stringify(second[index] ?? null)}`
    return {
      select: (position) => (position === 0 ? key : "value"),
      from: () => fromJson(`{${first.map(member).join(",")}}`),
    }
  }
  return {
    select: (position) => `value ->> ${position}`,
    from: () => fromJson(JSON.stringify(first.map((_, index) => columns.map(({ cells }) => cells?.[index])))),
  }
}

/** The columns behind a row schema's fields: `workerId` is selected from `alias.worker_id`. */
export const columnsOf = (row: { readonly fields: object }, alias: string): Sql =>
  literal(
    Object.keys(row.fields)
      .map((field) => `${alias}.${field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)} AS "${field}"`)
      .join(", "),
  )

/** A setting's name, as in `current_setting('snap.x')` or `SET LOCAL snap.x`, is the same for every schema. */
const schemaPrefix = /(?<!(?:set_config|current_setting)\('|SET (?:LOCAL )?)\bsnap\.(?=[a-z_"])/g

export const render = (
  statement: Sql,
  dialect: Dialect,
  schema: string = defaultSchema,
  setTime?: number,
): { text: string; values: ReadonlyArray<Value> } => {
  const rendering: Rendering = { dialect, schema, setTime, text: "", values: [] }
  statement.writeTo(rendering)
  if (schema !== defaultSchema) rendering.text = rendering.text.replace(schemaPrefix, `"${schema}".`)
  return rendering
}
