//! Settings files in, cleaned copies out.

use std::collections::BTreeMap;

use super::*;

/// Each case is a format, a file in which every secret is `hunter2`, and the parts that the copy must contain.
#[test]
fn a_cleaned_copy_keeps_addresses_but_no_credential() {
    let cases: &[(Format, &str, &[&str])] = &[
        (
            Format::KeyValue,
            "; was hunter2\nregistry = \"https://a.test/\" # hunter2\n//a.test/:_authToken=hunter2\nkey=\"-----\nhunter2==\n\
                 //a.test/hunter2hunter2hunter2/:always-auth=true\ncache=/data/hunter2\nsave-exact=true\n",
            &["registry=https://a.test/\nsave-exact=true\n"],
        ),
        (Format::KeyValue, "registry=${unset}\n", &[UNREACHABLE]),
        (
            Format::ClassicYarn,
            "\"@acme:registry\" \"https://ada:hunter2@a.test\"\n\"//a.test/:_authToken\" hunter2\nstrict-ssl false\n",
            &["\"@acme:registry\" \"https://a.test\"\n\"strict-ssl\" false\n"],
        ),
        (
            Format::Pip,
            "[global]\nextra-index-url =\n  https://ada:hunter2@a.test/a\n  https://b.test/b\ntimeout: 5\n",
            &["[global]\nextra-index-url = https://a.test/a https://b.test/b\ntimeout = 5\n"],
        ),
        (
            Format::Properties,
            "repoUrl=https\\://a.test/m\nrepoP hunter2\nsigning=a\\\n hunter2=x\norg.gradle.jvmargs=-Xmx1g\n",
            &["repoUrl=https://a.test/m\nrepoP=removed-by-bm\n", "jvmargs=-Xmx1g"],
        ),
        (
            Format::Toml,
            "[registries.keystone]\nindex = 'sparse+https://a.test/'\ntoken = '''\nhunter2'''\n[env]\nDB = 'hunter2'\n\
                 [[index]]\nurl = 'https://hunter2@b.test/'\ndefault = true\n",
            &[
                r#""keystone" = { "index" = "sparse+https://a.test/" }"#,
                r#""url" = "https://b.test/""#,
            ],
        ),
        (Format::Toml, "token = hunter2", &[UNPARSABLE_FILE]),
        (
            Format::Yaml,
            "npmScopes:\n  acme: {npmRegistryServer: 'https://a.test', npmAuthToken: hunter2}\nnpmAuthIdent: >\n  hunter2\n",
            &["npmRegistryServer: https://a.test"],
        ),
        (Format::Yaml, "a: [hunter2", &[UNREACHABLE]),
        (
            Format::Maven,
            "<settings><!-- hunter2 --><servers><server><id>a</id><password><![CDATA[hunter2]]></password><configuration>\
                 <property><value>hunter2</value></property></configuration></server></servers><profile><properties>\
                 <db>hunter2</db></properties></profile><mirror><url>https://a.test/m</url></mirror></settings>",
            &["<id>a</id>", "<url>https://a.test/m</url>"],
        ),
        (
            Format::Maven,
            "<settings><url>https://a.test/?hunter2</url></settings>",
            &["<mirrorOf>*", UNREACHABLE],
        ),
        (
            Format::Pip,
            "[global]\nextra-index-url = https://a.test/?hunter2",
            &["\nindex-url", UNREACHABLE],
        ),
        (Format::Maven, "<settings>hunter2", &[UNPARSABLE_FILE]),
        (
            Format::GradleScript,
            "def p = 'hunter2' // hunter2\nmaven { url 'https://a.test/m'\n credentials { password p } }",
            &["url 'https://a.test/m'"],
        ),
        (Format::GradleScript, "def password = /hunter2/", &["throw"]),
        (
            Format::GradleScript,
            "def password = 'hunter2'\nmaven { url \"${base}/m\" }",
            &["throw"],
        ),
        (
            Format::GradleScript,
            "maven { name 'corp'; url 'https://a:hunter2@a.test' }",
            &["'corp'", "//a.test"],
        ),
    ];
    for (format, text, expected_parts) in cases {
        let copy = clean(*format, text, &mut Cleaner::new(&BTreeMap::new(), &[]));

        assert!(!copy.contains("hunter2"), "{text}\ngave\n{copy}");
        for part in *expected_parts {
            assert!(copy.contains(part), "{text}\ngave\n{copy}\nwithout\n{part}");
        }
    }
}
