<s:iterateRequest xmlns="urn:oasis:names:tc:SPML:2:0" xmlns:s="urn:oasis:names:tc:SPML:2:0:search"><s:iterator ID="_AAAA"/></s:iterateRequest>
