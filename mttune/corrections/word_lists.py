"""Lower-case negations, number words and pronouns of many languages, for `safeguard.py`.

That module uses them to block corrections that could change a segment's facts. An *uncased* word is
in a script without letter case.
"""

import re


def _word_set(text: str) -> frozenset[str]:
    """Return the set of the space-separated words of `text`."""
    return frozenset(text.split())


NEGATIONS = _word_set("""
    not no never none nor neither nothing nobody nowhere cannot without nicht nichts nie
    niemals niemand weder ohne kein keine keinen keinem keiner keines ne pas jamais aucun
    aucune rien sans ni non nunca jamás ningún ninguna ninguno nada nadie sin tampoco não nem
    nenhum nenhuma sem mai nessun nessuno nessuna niente senza né niet geen nooit niets zonder
    inte ikke ej ingen inget intet aldrig aldri utan uden uten ei eivät älä ära nu nici niciun
    nicio niciodată fără nimic bez nigdy nikdy není nejsou sem nincs nélkül değil yok не нет
    ни без никогда нельзя ні δεν μην μη όχι χωρίς không chưa tidak bukan tanpa jangan नहीं न
    मत बिना না নয় لا لم لن ليس غير بدون نه نیست לא אין אל ללא ไม่ 안 못
""")
# Negations that are part of a word: contractions, and Chinese, Korean and Japanese morphemes.
NEGATING_PARTS = re.compile(
    r"n['’]t\b|\bn['’]|&apos;t\b|[不没沒未無无非别勿莫否않없]|ない|なかっ|ません"
)
NEGATING_PREFIXES = _word_set("un in im il ir dis des de non non- nicht ne nie не o on")

# In scripts with letter case.
NUMBER_WORDS = _word_set("""
    two three four five six seven eight nine ten eleven twelve twenty hundred thousand million
    billion zwei drei vier fünf sechs sieben acht neun zehn elf zwölf zwanzig hundert tausend
    millionen milliarden deux trois quatre cinq sept huit neuf dix vingt mille millions
    milliards tres cuatro cinco seis siete ocho nueve diez veinte cien mil millones duas três
    quatro sete oito nove dez cem milhões tre quattro cinque otto dieci cento milioni twee
    drie vijf zes zeven negen tien honderd duizend miljoen два две три четыре пять шесть семь
    восемь девять десять сто
""")
# In Arabic, Persian, Hebrew, Hindi, Bengali, Thai and Korean. Chinese numerals need no list, since
# Unicode gives their characters numeric values.
UNCASED_NUMBER_WORDS = _word_set("""
    اثنان اثنين ثلاث ثلاثة أربع أربعة خمس خمسة ست ستة سبع سبعة ثماني ثمانية تسع تسعة عشر عشرة
    عشرون عشرين مئة مائة ألف آلاف مليون مليار دو سه چهار پنج شش هفت هشت ده بیست صد هزار میلیون
    שניים שתיים שלוש שלושה ארבע ארבעה חמש חמישה שש שישה שבע שבעה שמונה תשע תשעה עשר עשרה עשרים
    מאה אלף מיליון
    दो तीन चार पाँच पांच छह सात आठ नौ दस ग्यारह बारह बीस सौ हज़ार हजार लाख करोड़ अरब
    দুই তিন চার পাঁচ ছয় সাত আট দশ হাজার লাখ কোটি
    สอง สาม สี่ ห้า หก เจ็ด แปด เก้า สิบ ยี่สิบ ร้อย พัน หมื่น แสน ล้าน
    두 둘 세 셋 넷 다섯 여섯 일곱 여덟 아홉 열 스물 백 천 억
""")
# Third-person and demonstrative pronouns, in the same languages and in Chinese and Japanese.
UNCASED_PRONOUNS = _word_set("""
    هو هي هم هن هما إنه إنها هذا هذه ذلك تلك او وی ایشان آنها آن این
    הוא היא הם הן זה זאת אותו אותה
    वह वो वे यह ये उस उन इस इन उसने उन्होंने उसे उन्हें उसका उसकी उसके उनका उनकी उनके
    সে তিনি তারা তাঁরা তার তাঁর এটি
    เขา เธอ มัน ท่าน พวกเขา หล่อน
    그 그녀 그들 그것 그분 이것
    他 她 它 他们 她们 它们 他們 她們 它們 其 彼 彼女 彼ら 彼女ら それ これ あれ
""")
