"""Checks our GraphQL operations, and our excerpt of the schema, against GitHub's whole schema.

Usage: check_graphql.py SCHEMA
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import graphql as gql

DOCUMENTS = Path(__file__).resolve().parent.parent / "src/board/github/graphql"
EXCERPT = DOCUMENTS / "schema.graphql"

WithFields = gql.GraphQLObjectType | gql.GraphQLInterfaceType
Input = gql.GraphQLArgument | gql.GraphQLInputField


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print(__doc__, file=sys.stderr)
        return 2
    documents = sorted(set(DOCUMENTS.glob("*.graphql")) - {EXCERPT})
    try:
        # GitHub's schema breaks some rules of the specification, so it is taken as it is.
        whole = gql.build_schema(source(Path(arguments[0])), assume_valid=True)
        excerpt = gql.build_schema(source(EXCERPT))
        parsed = {path: gql.parse(source(path)) for path in documents}
    except (OSError, TypeError, gql.GraphQLError) as cause:
        print(f"error: {cause}", file=sys.stderr)
        return 1

    ours, theirs = dict(signatures(excerpt)), dict(signatures(whole))
    problems = [f"{EXCERPT.name}: {problem}" for problem in differences(ours, theirs)]
    for path, document in parsed.items():
        for error in gql.validate(whole, document):
            line = error.locations[0].line if error.locations else 1
            problems.append(f"{path.name}:{line}: {error.message}")
    operations = sum(
        isinstance(definition, gql.OperationDefinitionNode)
        for document in parsed.values()
        for definition in document.definitions
    )
    if not operations:
        problems.append(f"there are no operations in {DOCUMENTS}")

    for problem in problems:
        print(f"error: {problem}", file=sys.stderr)
    print(f"{operations} operations, {len(ours)} signatures, {len(problems)} problems")
    return 1 if problems else 0


def source(path: Path) -> gql.Source:
    return gql.Source(path.read_text(encoding="utf-8"), path.name)


def differences(ours: dict[str, str], theirs: dict[str, str]) -> Iterator[str]:
    for name, signature in ours.items():
        if name not in theirs:
            yield f"GitHub has no {name}"
        elif theirs[name] != signature:
            yield f"{name} is `{signature}` here but `{theirs[name]}` at GitHub"


def signatures(schema: gql.GraphQLSchema) -> Iterator[tuple[str, str]]:
    """Everything that a schema declares, as pairs of a unique name and its signature."""
    for name, declared in schema.type_map.items():
        if gql.is_introspection_type(declared):
            continue
        yield name, type(declared).__name__
        if isinstance(declared, WithFields):
            yield from field_signatures(declared)
        elif isinstance(declared, gql.GraphQLInputObjectType):
            for key, field in declared.fields.items():
                yield f"{name}.{key}", input_signature(field)
        elif isinstance(declared, gql.GraphQLEnumType):
            for key in declared.values:
                yield f"{name}.{key}", "value"
        elif isinstance(declared, gql.GraphQLUnionType):
            for member in declared.types:
                yield f"{name} member {member.name}", "member"


def field_signatures(declared: WithFields) -> Iterator[tuple[str, str]]:
    for interface in declared.interfaces:
        yield f"{declared.name} implementing {interface.name}", "interface"
    for key, field in declared.fields.items():
        yield f"{declared.name}.{key}", str(field.type)
        for name, argument in field.args.items():
            yield f"{declared.name}.{key}({name}:)", input_signature(argument)


def input_signature(value: Input) -> str:
    default = value.ast_node.default_value if value.ast_node else None
    return f"{value.type} = {gql.print_ast(default)}" if default else str(value.type)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
